xbabel_library(config PUBLIC xbabel_net PRIVATE nlohmann_json::nlohmann_json)

# The settings types of these modules, without their code.
foreach(module babel dataplane)
  set(folder "${PROJECT_BINARY_DIR}/include/config/xbabel/${module}")
  file(MAKE_DIRECTORY "${folder}")
  file(CREATE_LINK "${PROJECT_SOURCE_DIR}/include/xbabel/${module}/settings.hpp" "${folder}/settings.hpp" SYMBOLIC)
endforeach()
