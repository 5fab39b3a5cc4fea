#include "document.hpp"

#include <charconv>
#include <nlohmann/json.hpp>

#include "text.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::config {
namespace {

using Json = nlohmann::json;
constexpr int max_depth = 16;
constexpr std::size_t max_warnings = 20;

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

class SyntaxCheck final : public nlohmann::json_sax<Json> {
public:
    explicit SyntaxCheck(const Document& document) : document_(document) {}

    bool null() override { return true; }
    bool boolean(bool /*value*/) override { return true; }
    bool number_integer(number_integer_t /*value*/) override { return true; }
    bool number_unsigned(number_unsigned_t /*value*/) override { return true; }
    bool number_float(number_float_t /*value*/, const string_t& /*text*/) override { return true; }
    bool string(string_t& /*value*/) override { return true; }
    bool binary(binary_t& /*value*/) override { return true; }
    bool key(string_t& /*name*/) override { return true; }
    bool start_object(std::size_t /*size*/) override { return true; }
    bool start_array(std::size_t /*size*/) override { return true; }
    bool end_object() override { return true; }
    bool end_array() override { return true; }

    bool parse_error(std::size_t position, const std::string& /*token*/,
                     const Json::exception& error) override {
        refuse(document_.place(position == 0 ? 0 : position - 1), cause_of(error));
    }

private:
    const Document& document_;
};

int depth_change(char c) {
    if (c == '[' || c == '{') return 1;
    return c == ']' || c == '}' ? -1 : 0;
}

std::size_t closing_quote(std::string_view text, std::size_t opening) {
    std::size_t i = opening + 1;
    while (i < text.size() && text[i] != '"' && text[i] != '\n') i += text[i] == '\\' ? 2 : 1;
    return i;
}

}  // namespace

Document::Document(std::string_view bytes, std::filesystem::path file)
    : file_(std::move(file)), text_(std::make_shared<std::string>(decode(bytes, file_))) {
    blank_extensions();
    auto first = text_->find_first_not_of(" \t\n");
    if (first == std::string::npos) refuse(file_.string(), "the file is empty; write {} for the defaults");
    if ((*text_)[first] != '{') {
        refuse(place(first),
               "expected a JSON object, starting with {; `xbabel convert` reads babeld's files");
    }
    SyntaxCheck check(*this);
    Json::sax_parse(*text_, &check);
    root_ = read_value(first);
}

// The syntax has been checked, so the first character tells what a value is.
Node Document::read_value(std::size_t& at) const {
    const std::string_view text = *text_;
    Node node{.offset = static_cast<std::uint32_t>(at), .start = static_cast<std::uint32_t>(at)};
    const char first = text[at];
    if (first == '"') {
        node.kind = Node::Kind::string;
        node.text = read_string(at);
    } else if (first == '[' || first == '{') {
        node.kind = first == '[' ? Node::Kind::list : Node::Kind::object;
        ++at;
        for (int depth = 1; depth > 0; ++at) {
            depth += depth_change(text[at]);
            if (text[at] == '"') at = closing_quote(text, at);
        }
    } else {
        at = text.find_first_of(" \t\n,]}", at);
        if (first == 't' || first == 'f') {
            node.kind = Node::Kind::boolean;
            node.number = first == 't' ? 1 : 0;
        } else if (first != 'n') {
            node.kind = Node::Kind::number;
            std::from_chars(&text[node.start], &text[at], node.number);
        }
    }
    return node;
}

std::string Document::read_string(std::size_t& at) const {
    const std::size_t start = std::exchange(at, closing_quote(*text_, at) + 1);
    const auto quoted = std::string_view(*text_).substr(start, at - start);
    if (quoted.find('\\') != std::string_view::npos) return Json::parse(quoted).get<std::string>();
    return std::string(quoted.substr(1, quoted.size() - 2));
}

void Document::for_each_child(const Node& parent, const std::function<bool(Node)>& visit) const {
    const auto next_token = [&](std::size_t at) { return text_->find_first_not_of(" \t\n,:", at); };
    for (auto at = next_token(parent.start + 1); depth_change((*text_)[at]) >= 0; at = next_token(at)) {
        const auto offset = static_cast<std::uint32_t>(at);
        std::string key = parent.kind == Node::Kind::object ? read_string(at) : "";
        at = next_token(at);
        Node child = read_value(at);
        child.offset = offset;
        child.key = std::move(key);
        if (!visit(std::move(child))) return;
    }
}

std::string Document::place(std::size_t offset) const {
    const auto before = std::string_view(*text_).substr(0, offset);
    const auto line_start = before.rfind('\n') + 1;
    return fmt::format("{}:{}:{}", file_.string(), std::ranges::count(before, '\n') + 1,
                       before.size() - line_start + 1);
}

void Document::warn(std::size_t offset, std::string_view message) {
    if (++warning_count_ > max_warnings) return;
    warnings_.push_back(net::printable(fmt::format("{}: {}", place(offset), message)));
}

std::vector<std::string> Document::warnings() const {
    auto all = warnings_;
    if (warning_count_ > max_warnings)
        all.push_back(fmt::format("and {} more warnings about the file", warning_count_ - max_warnings));
    return all;
}

// Where the comment or the no-break space at `start` ends; `start` if there is none.
std::size_t Document::end_of_ignored(std::size_t start) const {
    const auto rest = std::string_view(*text_).substr(start);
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
    std::string& text = *text_;
    std::size_t last = 0;  // the last character that is not blank
    bool comma_follows_value = false;
    int depth = 0;
    for (std::size_t i = 0; i < text.size(); ++i) {
        if (text[i] == '/' || text[i] == '#' || text[i] == '\xc2') {
            for (std::size_t j = i, end = end_of_ignored(i); j < end; ++j) {
                if (text[j] != '\n') text[j] = ' ';
            }
        }
        const char c = text[i];
        if (c == ' ' || c == '\t' || c == '\n') continue;
        if (c == '\'' ||
            (c == '\xe2' && (text.compare(i, 3, "\u201c") == 0 || text.compare(i, 3, "\u201d") == 0))) {
            refuse(place(i), "JSON needs plain double quotes (\") here");
        }
        // A file of another kind is told so, and not what else is wrong with it.
        if (depth == 0 && c != '{') return;
        depth += depth_change(c);
        if (depth > max_depth) refuse(place(i), fmt::format("nested deeper than {} levels", max_depth));
        if ((c == ']' || c == '}') && text[last] == ',' && comma_follows_value) text[last] = ' ';
        if (c == ',') comma_follows_value = text[last] != '[' && text[last] != '{';
        last = i;
        if (c == '"') i = closing_quote(text, i);
    }
}

}  // namespace xbabel::config
