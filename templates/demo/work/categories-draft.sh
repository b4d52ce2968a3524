each_entry '
    { sums[$2] += cents($3) }
    END { for (category in sums) print category, money(sums[category]) }
' | sort
