// A JSON text as a tree whose nodes remember where they were written.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

namespace xbabel::config {

struct Node {
    enum class Kind : std::uint8_t { null, boolean, number, string, list, object };

    Kind kind = Kind::null;
    std::uint32_t offset = 0;  // of its key, if it has one
    double number = 0;         // 0 or 1 for a boolean
    std::string key;
    std::string text;
    std::vector<Node> children;
};

// Beyond JSON it takes comments (//, /* */, #) and trailing commas.
class Document {
public:
    // Throws Error.
    Document(std::string_view bytes, std::filesystem::path file);

    const Node& root() const { return root_; }
    const std::filesystem::path& file() const { return file_; }
    // "FILE:LINE:COLUMN"
    std::string place(std::size_t offset) const;

private:
    void blank_extensions();
    std::size_t end_of_ignored(std::size_t start) const;

    std::filesystem::path file_;
    std::string text_;
    Node root_;
};

}  // namespace xbabel::config
