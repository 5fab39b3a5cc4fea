xbabel_test(fastpath unit xbabel_fastpath)
target_include_directories(fastpath_test PRIVATE "${PROJECT_SOURCE_DIR}/agent/fastpath")
