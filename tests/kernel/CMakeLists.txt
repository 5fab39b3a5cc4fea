xbabel_test(kernel kernel xbabel_rib)
