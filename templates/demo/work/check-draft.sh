each_entry '
    NF != 3 { print "line " NR ": expected 3 fields"; bad = 1; next }
    END { exit bad }
'
