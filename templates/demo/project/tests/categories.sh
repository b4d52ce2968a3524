. tests/lib.sh

given 2025-01-01,food,10 2025-01-02,bus,4.5 2025-01-03,food,0.25
expect categories 0 "bus 4.50" "food 10.25"

given 2025-01-01,food,1 2025-01-02,Food,2
expect categories 0 "food 3.00"
