# "12.34" gives 1234.
function cents(amount,    parts) {
    split(amount, parts, ".")
    return parts[1] * 100 + parts[2]
}

# 1234 gives "12.34".
function money(count) {
    return sprintf("%d.%02d", int(count / 100), count % 100)
}
