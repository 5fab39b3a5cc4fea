// Reads the fields of JSON that others wrote.
#pragma once

#include <nlohmann/json.hpp>

namespace xbabel::kubernetes {

using Json = nlohmann::json;

// What is not JSON gives a value without fields.
inline Json json_from(std::string_view text) { return Json::parse(text, nullptr, false, true); }

// Null where the path does not lead anywhere.
inline const Json& field(const Json& root, std::initializer_list<std::string> path) {
    static const Json none;
    const Json* value = &root;
    for (const std::string& key : path) {
        const auto found = value->find(key);
        if (found == value->end()) return none;
        value = &*found;
    }
    return *value;
}

// Empty for anything but a string.
inline std::string text_of(const Json& value) { return value.is_string() ? value.get<std::string>() : ""; }

}  // namespace xbabel::kubernetes
