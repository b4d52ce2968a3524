. tests/lib.sh

given 2025-02-01,bus,4.5 2024-12-31,food,7 2025-02-28,food,1.25
expect months 0 "2024-12 7.00" "2025-02 5.75"
