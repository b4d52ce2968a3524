each_entry '{ print $1, $2, money(cents($3)) }'
