. tests/lib.sh

given 2025-01-01,bus,4.5 2025-01-02,food,10.75
expect total 0 15.25

given
expect total 0 0.00
