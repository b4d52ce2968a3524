. tests/lib.sh

given 2025-01-01,bus,4.5 2025-01-02,food,10
expect check 0

given 2025-01-01,bus,4 2025-01-02,food
expect check 1 "line 2: expected 3 fields"

given yesterday,bus,4
expect check 1 "line 1: bad date"

given 2025-01-01,bus,four 2025-01-02,bus,4.505
expect check 1 "line 1: bad amount" "line 2: bad amount"
