set -eu

ledger=$(mktemp)
trap 'rm -f "$ledger"' EXIT

# given ENTRY...: the ledger for the expectations that follow.
given() {
    : >"$ledger"
    for entry in "$@"; do echo "$entry" >>"$ledger"; done
}

# expect COMMAND STATUS LINE...: the command exits with that status and prints exactly those lines.
expect() {
    command=$1 wanted_status=$2 status=0
    shift 2
    wanted=$(printf '%s\n' "$@")
    got=$(sh tally "$command" "$ledger" 2>&1) || status=$?
    if [ "$got" != "$wanted" ] || [ "$status" != "$wanted_status" ]; then
        printf 'not ok: tally %s\n--- ledger\n%s\n' "$command" "$(cat "$ledger")"
        printf '%s\n' "--- wanted, with status $wanted_status" "$wanted"
        printf '%s\n' "--- got, with status $status" "$got"
        exit 1
    fi
    echo "ok: tally $command"
}
