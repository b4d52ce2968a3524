# shellcheck shell=sh
# launchd reads no file of variables, and cannot tell one failure from another.
# $0 is the file of keys, and the arguments are the command.
set -a
# shellcheck source=/dev/null
[ ! -f "$0" ] || . "$0"
set +a
# A database that is not up yet is worth another try.
[ -z "${SENTRA_DATABASE_URL-}" ] || "$1" sql "SELECT 1" || exit 1
"$@" &
run=$!
trap 'kill $run; wait $run; exit 0' TERM
wait $run
status=$?
# Exit code 2 means bad config, or something else that only a person can mend.
[ $status = 2 ] || exit $status
