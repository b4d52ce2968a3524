. tests/lib.sh

given 2025-03-01,rent,900 2025-01-09,food,42.35
expect list 0 "2025-03-01 rent 900.00" "2025-01-09 food 42.35"

given
expect list 0
