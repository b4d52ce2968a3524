# Only `title` is required. Each task gets a branch that starts from the work of its dependencies.
tasks:
  - id: changelog
    title: Start a changelog
    description: Write CHANGELOG.md from the git history, with the newest changes first.
    verify: test -s CHANGELOG.md

  - id: link
    title: Link the changelog from the README
    type: maintenance
    dependencies: [changelog]
    verify: grep -q CHANGELOG.md README.md
