part() {
    sh "$root/tally" "$1" "$ledger"
}

part check
echo "By category"
part categories
echo "By month"
part months
echo "Total $(part total)"
