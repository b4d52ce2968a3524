. tests/lib.sh

given 2025-01-01,food,10 2025-02-02,bus,4.5
expect report 0 "By category" "bus 4.50" "food 10.00" \
    "By month" "2025-01 10.00" "2025-02 4.50" \
    "Total 14.50"

given 2025-01-01,food,ten
expect report 1 "line 1: bad amount"
