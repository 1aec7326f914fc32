# Reads a program's --help, then its man page's template, and fills in the template's @NAMES@.

function roff(text,    escaped, i, c) {
    sub(/^ +/, "", text)
    for (i = 1; i <= length(text); i++) {
        c = substr(text, i, 1)
        escaped = escaped (c == "\\" ? "\\e" : c == "-" ? "\\-" : c == "'" ? "\\(aq" : c)
    }
    return "\\&" escaped
}

# The usage runs to the first empty line.
NR == FNR && !past_usage {
    past_usage = !NF
    sub(/^Usage:/, "")
    if (NF)
        synopsis = synopsis roff($0) "\n"
    next
}

NR == FNR && /^  -/ {
    name = $1
    $1 = ""
    options = options ".TP\n\\fB" roff(name) "\\fR " roff($0) "\n"
    next
}

NR == FNR {
    if (options)
        options = options (/^ / ? "" : NF ? ".br\n" : ".PP\n") (NF ? roff($0) "\n" : "")
    next
}

$0 == "@SYNOPSIS@" { printf "%s", synopsis; next }
$0 == "@OPTIONS@" { printf "%s", options; next }
{ sub(/@VERSION@/, version); print }

END {
    if (!options) {
        print "--help lists no options" >"/dev/stderr"
        exit 1
    }
}
