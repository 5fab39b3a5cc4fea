xbabel_test(fast_path unit xbabel_daemon xbabel_dataplane xbabel_kernel)
target_include_directories(fast_path_test PRIVATE "${PROJECT_SOURCE_DIR}/agent/daemon")
