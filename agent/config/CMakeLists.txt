xbabel_library(config PUBLIC xbabel_net PRIVATE nlohmann_json::nlohmann_json $<LINK_ONLY:xbabel_babel>)

# Of these modules, only the settings types are in sight.
foreach(header babel/settings.hpp babel/router_id.hpp dataplane/settings.hpp uplink/settings.hpp)
  set(link "${PROJECT_BINARY_DIR}/include/config/xbabel/${header}")
  cmake_path(GET link PARENT_PATH folder)
  file(MAKE_DIRECTORY "${folder}")
  file(CREATE_LINK "${PROJECT_SOURCE_DIR}/include/xbabel/${header}" "${link}" SYMBOLIC)
endforeach()
