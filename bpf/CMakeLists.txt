find_program(BPF_CLANG NAMES clang clang-14 REQUIRED)
find_program(BPFTOOL bpftool PATHS /usr/sbin REQUIRED)
add_custom_target(xbabel_generated)

# xbabel_skeleton([FOLDER/]NAME): compiles NAME.bpf.c. Linking NAME_skeleton gives <NAME.skel.h>, which embeds the object.
function(xbabel_skeleton path)
  get_filename_component(name "${path}" NAME)
  set(source "${CMAKE_CURRENT_SOURCE_DIR}/${path}.bpf.c")
  set(stem "${CMAKE_CURRENT_BINARY_DIR}/${name}")
  set(flags -target bpf -mcpu=v3 -std=gnu11 -O2 -g -Wall -Wextra -Wno-missing-field-initializers
            -fno-strict-aliasing "-ffile-prefix-map=${PROJECT_SOURCE_DIR}=." -fdebug-compilation-dir=.
            "-I${PROJECT_SOURCE_DIR}/include" -iquote "${PROJECT_SOURCE_DIR}/bpf"
            -idirafter "/usr/include/${CMAKE_LIBRARY_ARCHITECTURE}")
  if(CMAKE_COMPILE_WARNING_AS_ERROR)
    list(APPEND flags -Werror)
  endif()
  # Linking the object by itself drops its DWARF and keeps its BTF.
  add_custom_command(
    OUTPUT "${stem}.skel.h"
    COMMAND "${BPF_CLANG}" ${flags} -MD -MF "${stem}.d" -MT "${stem}.skel.h" -c "${source}" -o "${stem}.debug.o"
    COMMAND "${BPFTOOL}" gen object "${stem}.bpf.o" "${stem}.debug.o"
    COMMAND "${BPFTOOL}" gen skeleton "${stem}.bpf.o" name ${name}_bpf > "${stem}.skel.h"
    DEPENDS "${source}"
    DEPFILE "${stem}.d"
    VERBATIM)
  add_custom_target(${name}_bpf DEPENDS "${stem}.skel.h")
  add_dependencies(xbabel_generated ${name}_bpf)

  add_library(${name}_skeleton INTERFACE)
  target_include_directories(${name}_skeleton SYSTEM INTERFACE "${CMAKE_CURRENT_BINARY_DIR}")
  add_dependencies(${name}_skeleton ${name}_bpf)
endfunction()

xbabel_skeleton(xbabel)
xbabel_skeleton(learner/learner)
