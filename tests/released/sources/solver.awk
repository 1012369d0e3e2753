{ given[$1] = $3 }
END {
    x = given["x"]; y = given["y"]; cells = given["cells"]
    print "program", cells, x, y >> (folder "/calls")
    printf "%.17g\n", exp(x / 2) * (1 + y) * (1 + (1 + x * y) / cells ^ 2) > "result.txt"
}
