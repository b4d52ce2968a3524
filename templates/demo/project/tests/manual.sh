for command in list check total categories months report; do
    if ! grep -q "^- \`$command\`: ." README.md; then
        echo "not ok: README.md does not describe $command"
        exit 1
    fi
done
echo "ok: README.md describes every command"
