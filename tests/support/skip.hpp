// How a test says that it cannot run. In CI that is a failure.
#pragma once

#include <doctest/doctest.h>

#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <optional>
#include <string>

namespace xbabel::test {

// The caller returns after this.
inline void skip(const std::string& reason) {
    if (std::getenv("CI") != nullptr) FAIL("cannot skip in CI: " << reason);
    std::cout << "SKIPPED: " << reason << '\n';
}

// A file of the public data set, or a skip. The data is not in the repository, so even CI may lack it.
inline std::optional<std::filesystem::path> data_file(const std::string& name) {
    const char* root = std::getenv("XBABEL_DATA");
    if (root != nullptr && *root != '\0') return std::filesystem::path(root) / name;
    std::cout << "SKIPPED: XBABEL_DATA is unset, so " << name << " is not available\n";
    return std::nullopt;
}

}  // namespace xbabel::test
