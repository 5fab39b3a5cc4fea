xbabel_test(kubernetes unit xbabel_kubernetes)
