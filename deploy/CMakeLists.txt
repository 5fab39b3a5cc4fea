# What `cmake --install` installs, and the .deb that the `package` target makes of it.
set(manual "${CMAKE_CURRENT_BINARY_DIR}/xbabel.8.gz")
add_custom_command(OUTPUT "${manual}" DEPENDS xbabel.8 VERBATIM
                   COMMAND gzip -9nc "${CMAKE_CURRENT_SOURCE_DIR}/xbabel.8" > "${manual}")
add_custom_target(manual DEPENDS "${manual}")
add_dependencies(xbabel manual)

install(TARGETS xbabel DESTINATION sbin)
install(FILES "${manual}" DESTINATION share/man/man8)
install(FILES systemd/xbabel.service DESTINATION lib/systemd/system)
install(FILES completion/xbabel.bash DESTINATION share/bash-completion/completions RENAME xbabel)
install(FILES xbabel.json xbabel.schema.json prometheus/alerts.yml DESTINATION share/xbabel)
install(DIRECTORY ../grafana DESTINATION share/xbabel)
install(DIRECTORY ../docs/ DESTINATION share/doc/xbabel)
install(FILES ../LICENSE DESTINATION share/doc/xbabel RENAME copyright)

set(XBABEL_MAINTAINER "The xbabel project" CACHE STRING "The package's Maintainer field")
set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "${XBABEL_MAINTAINER}")
set(CPACK_PACKAGE_DESCRIPTION
    "A Babel routing agent for gateways and edge nodes. It routes by destination and
source in IPv6 and IPv4, forwards with eBPF, and restarts without losing packets.")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS init-system-helpers)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(script postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA "${CMAKE_CURRENT_SOURCE_DIR}/debian/${script}")
endforeach()
include(CPack)
