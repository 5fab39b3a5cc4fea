xbabel_test(fib unit xbabel_fib)
