xbabel_test(rib unit xbabel_rib)
