. tests/lib.sh

given 2025-01-01,bus,4.5 2025-01-02,bus,4.05 2025-01-03,bus,4
expect list 0 "2025-01-01 bus 4.50" "2025-01-02 bus 4.05" "2025-01-03 bus 4.00"
