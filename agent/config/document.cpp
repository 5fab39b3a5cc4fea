#include "document.hpp"

#include <nlohmann/json.hpp>
#include <sstream>

#include "text.hpp"

namespace xbabel::config {
namespace {

using Json = nlohmann::json;
constexpr std::size_t max_depth = 16;

// The library's message, less its own position and its copy of the input, which may be a key file's.
std::string cause_of(const Json::exception& error) {
    std::string message = error.what();
    if (const auto dash = message.find(" - "); dash != std::string::npos) message.erase(0, dash + 3);
    if (const auto echo = message.find("; last read:"); echo != std::string::npos) message.erase(echo);
    if (message.starts_with("[json.exception")) return "a number that is out of range";
    if (message == "invalid literal") return "expected a JSON value; keys and text go in double quotes";
    if (message.find("UTF-8") != std::string::npos) return "text that is not UTF-8; save the file as UTF-8";
    if (message.find("U+000A") != std::string::npos) return "a string that lacks its closing quote";
    if (message.find("; expected '}'") != std::string::npos || message.ends_with("; expected ']'")) {
        message += " or a comma";
    }
    return message;
}

class TreeBuilder final : public nlohmann::json_sax<Json> {
public:
    TreeBuilder(const Document& document, const std::string& text, Node& root)
        : document_(document), text_(text), input_(text), root_(root) {}

    void build() { Json::sax_parse(input_, this); }

    bool null() override { return add({}); }
    bool boolean(bool value) override {
        return add({.kind = Node::Kind::boolean, .number = value ? 1. : 0.});
    }
    bool number_integer(number_integer_t value) override { return number(static_cast<double>(value)); }
    bool number_unsigned(number_unsigned_t value) override { return number(static_cast<double>(value)); }
    bool number_float(number_float_t value, const string_t& /*text*/) override { return number(value); }
    bool string(string_t& value) override { return add({.kind = Node::Kind::string, .text = value}); }
    bool binary(binary_t& /*value*/) override { return false; }
    bool start_object(std::size_t /*size*/) override { return add({.kind = Node::Kind::object}); }
    bool start_array(std::size_t /*size*/) override { return add({.kind = Node::Kind::list}); }
    bool end_object() override { return close(); }
    bool end_array() override { return close(); }

    bool key(string_t& name) override {
        key_ = name;
        key_offset_ = token_start();
        return true;
    }

    bool parse_error(std::size_t position, const std::string& /*token*/,
                     const Json::exception& error) override {
        refuse(document_.place(position == 0 ? 0 : position - 1), cause_of(error));
    }

private:
    // The library reports no positions, but the stream knows how far it has read.
    std::uint32_t token_start() {
        const auto start = std::min(text_.find_first_not_of(" \t\n,:", consumed_), text_.size());
        consumed_ = static_cast<std::size_t>(input_.rdbuf()->pubseekoff(0, std::ios::cur, std::ios::in));
        return static_cast<std::uint32_t>(start);
    }

    bool number(double value) { return add({.kind = Node::Kind::number, .number = value}); }

    bool add(Node node) {
        node.offset = token_start();
        if (open_.size() == max_depth) {
            refuse(document_.place(node.offset), fmt::format("nested deeper than {} levels", max_depth));
        }
        if (!open_.empty() && open_.back()->kind == Node::Kind::object) {
            node.key = std::move(key_);
            node.offset = key_offset_;
        }
        Node& added = open_.empty() ? root_ : open_.back()->children.emplace_back();
        added = std::move(node);
        if (added.kind == Node::Kind::object || added.kind == Node::Kind::list) open_.push_back(&added);
        return true;
    }

    bool close() {
        token_start();
        open_.pop_back();
        return true;
    }

    const Document& document_;
    const std::string& text_;
    std::istringstream input_;
    Node& root_;
    std::vector<Node*> open_;
    std::string key_;
    std::uint32_t key_offset_ = 0;
    std::size_t consumed_ = 0;
};

std::size_t closing_quote(std::string_view text, std::size_t opening) {
    std::size_t i = opening + 1;
    while (i < text.size() && text[i] != '"' && text[i] != '\n') i += text[i] == '\\' ? 2 : 1;
    return i;
}

}  // namespace

Document::Document(std::string_view bytes, std::filesystem::path file)
    : file_(std::move(file)), text_(decode(bytes, file_)) {
    blank_extensions();
    const auto first = text_.find_first_not_of(" \t\n");
    if (first == std::string::npos) refuse(file_.string(), "the file is empty; write {} for the defaults");
    if (text_[first] != '{') {
        refuse(place(first), "expected a JSON object, starting with {; `xbabel convert` reads a babeld.conf");
    }
    TreeBuilder(*this, text_, root_).build();
}

std::string Document::place(std::size_t offset) const {
    const auto before = std::string_view(text_).substr(0, offset);
    const auto line_start = before.rfind('\n') + 1;
    return fmt::format("{}:{}:{}", file_.string(), std::ranges::count(before, '\n') + 1,
                       before.size() - line_start + 1);
}

// Where the comment or the no-break space at `start` ends; `start` if there is none.
std::size_t Document::end_of_ignored(std::size_t start) const {
    const auto rest = std::string_view(text_).substr(start);
    if (rest.starts_with("//") || rest.starts_with('#'))
        return start + std::min(rest.find('\n'), rest.size());
    if (rest.starts_with("\u00a0")) return start + 2;
    if (!rest.starts_with("/*")) return start;
    const auto end = rest.find("*/", 2);
    if (end == std::string_view::npos) refuse(place(start), "a comment that lacks its closing */");
    return start + end + 2;
}

// Leaves strict JSON, with everything else in its place.
void Document::blank_extensions() {
    std::size_t last = 0;  // the last character that is not blank
    bool comma_follows_value = false;
    for (std::size_t i = 0; i < text_.size(); ++i) {
        for (std::size_t j = i, end = end_of_ignored(i); j < end; ++j) {
            if (text_[j] != '\n') text_[j] = ' ';
        }
        const char c = text_[i];
        if (c == ' ' || c == '\t' || c == '\n') continue;
        if (c == '\'' || text_.compare(i, 3, "\u201c") == 0 || text_.compare(i, 3, "\u201d") == 0) {
            refuse(place(i), "JSON needs plain double quotes (\") here");
        }
        if ((c == ']' || c == '}') && text_[last] == ',' && comma_follows_value) text_[last] = ' ';
        if (c == ',') comma_follows_value = text_[last] != '[' && text_[last] != '{';
        last = i;
        if (c == '"') i = closing_quote(text_, i);
    }
}

}  // namespace xbabel::config
