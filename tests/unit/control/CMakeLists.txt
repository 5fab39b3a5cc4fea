xbabel_test(control unit xbabel_control Threads::Threads)
