xbabel_test(config unit xbabel_config)
