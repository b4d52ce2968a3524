each_entry '
    { sums[substr($1, 1, 7)] += cents($3) }
    END { for (month in sums) print month, money(sums[month]) }
' | sort
