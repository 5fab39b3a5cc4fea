xbabel_test(daemon unit xbabel_daemon)
