// A JSON text whose values are read where they stand. No tree is built, so a huge file costs its own size.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

namespace xbabel::config {

struct Node {
    enum class Kind : std::uint8_t { null, boolean, number, string, list, object };

    Kind kind = Kind::null;
    std::uint32_t offset = 0;  // of its key, if it has one
    std::uint32_t start = 0;   // of the value
    double number = 0;         // 0 or 1 for a boolean
    std::string key;
    std::string text;
};

// Beyond JSON it takes comments (//, /* */, #) and trailing commas.
class Document {
public:
    // Throws Error.
    Document(std::string_view bytes, std::filesystem::path file);

    const Node& root() const { return root_; }
    // Visits what a list or an object holds, for as long as `visit` returns true.
    void for_each_child(const Node& parent, const std::function<bool(Node)>& visit) const;

    const std::filesystem::path& file() const { return file_; }
    // As strict JSON.
    std::shared_ptr<const std::string> text() const { return text_; }
    // "FILE:LINE:COLUMN"
    std::string place(std::size_t offset) const;

    // Keeps the first few, since each costs a look for its line.
    void warn(std::size_t offset, std::string_view message);
    std::vector<std::string> warnings() const;

private:
    void blank_extensions();
    std::size_t end_of_ignored(std::size_t start) const;
    // These move `at` past what they read.
    Node read_value(std::size_t& at) const;
    std::string read_string(std::size_t& at) const;

    std::filesystem::path file_;
    std::shared_ptr<std::string> text_;
    Node root_;
    std::vector<std::string> warnings_;
    std::size_t warning_count_ = 0;
};

}  // namespace xbabel::config
