import js from "@eslint/js";
import globals from "globals";

const MARKUP = "/innerHTML|outerHTML|insertAdjacentHTML|srcdoc|createContextualFragment/i";
const message = "Text stays text: build elements, and never parse a string as HTML.";

export default [
  { ignores: ["target", "fuzz", "examples", "templates/dashboard/vendor"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "prefer-const": "error",
      "no-restricted-syntax": [
        "error",
        { selector: `Identifier[name=${MARKUP}]`, message },
        { selector: `TemplateElement[value.raw=${MARKUP}]`, message },
      ],
    },
  },
  { files: ["tests/browser/**", "benches/**"], languageOptions: { globals: globals.node } },
];
