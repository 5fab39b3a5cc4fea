xbabel_test(uplink unit xbabel_uplink)
