each_entry '
    { sum += cents($3) }
    END { print money(sum) }
'
