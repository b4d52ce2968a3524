tasks:
  - id: cents
    title: Fix amounts with one decimal
    type: bug
    priority: high
    description: |
      `sh tally list` shows the amount 4.5 as 4.05, where it should be 4.50.
      Fix cents() in lib/money.awk, and change no other file.
    verify: sh tests/cents.sh

  - id: check
    title: Add a command that checks a ledger
    description: |
      Add commands/check.sh, and change no other file. For each bad entry it prints "line N: "
      and the first of these that applies: "expected 3 fields", "bad date" (not YYYY-MM-DD) or
      "bad amount" (not digits with at most two decimals). It exits 1 if any entry is bad.
      Some awks have no {n} in their patterns, so do without.
    verify: sh tests/check.sh

  - id: list-tests
    title: Test the list command
    type: test
    description: |
      Add tests/list.sh in the style of the other tests, and change no other file. Cover the order
      of entries, whole amounts and an empty ledger. Leave out amounts with one decimal, which
      another task is fixing.
    verify: sh tests/list.sh

  - id: total
    title: Add up the whole ledger
    dependencies: [cents]
    description: |
      Add commands/total.sh, and change no other file. It prints the sum of all amounts, such as
      15.25, or 0.00 for an empty ledger.
    verify: sh tests/total.sh

  - id: categories
    title: Sum spending by category
    dependencies: [cents]
    description: |
      Add commands/categories.sh, and change no other file. It prints a line such as "food 10.25"
      per category, sorted by name. "Food" and "food" are one category, shown in lower case.
    verify: sh tests/categories.sh

  - id: months
    title: Sum spending by month
    dependencies: [cents]
    description: |
      Add commands/months.sh, and change no other file. It prints a line such as "2025-02 5.75"
      per month, oldest first.
    verify: sh tests/months.sh

  - id: report
    title: Join the sums in one report
    type: consolidation
    dependencies: [check, total, categories, months]
    description: |
      Add commands/report.sh, built from the existing commands, and change no other file. If
      `check` finds a bad entry, the report is its output and status. Otherwise print the line
      "By category", the output of `categories`, the line "By month", the output of `months`,
      and a last line such as "Total 14.50".
    verify: sh tests/report.sh

  - id: manual
    title: Describe every command in the README
    type: maintenance
    dependencies: [report, list-tests]
    description: |
      The list under "Commands" in README.md names only `list`. Add a line of the same form for
      each other file in commands/, and change no other file.
    verify: for test in tests/*.sh; do sh "$test" || exit 1; done
