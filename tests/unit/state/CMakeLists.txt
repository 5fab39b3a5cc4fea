xbabel_test(state unit xbabel_state)
