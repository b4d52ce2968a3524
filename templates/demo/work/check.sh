each_entry '
    function refuse(reason) { print "line " NR ": " reason; bad = 1 }

    NF != 3 { refuse("expected 3 fields"); next }
    $1 !~ /^[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]$/ { refuse("bad date"); next }
    $3 !~ /^[0-9]+(\.[0-9][0-9]?)?$/ { refuse("bad amount") }
    END { exit bad }
'
