xbabel_test(babel unit xbabel_babel)
target_include_directories(babel_test PRIVATE "${PROJECT_SOURCE_DIR}/agent/babel")
