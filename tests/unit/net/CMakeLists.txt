xbabel_test(net unit)
