xbabel_test(control unit xbabel_cli Threads::Threads)
