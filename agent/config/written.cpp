#include "xbabel/config/written.hpp"

#include <nlohmann/json.hpp>

#include "sections.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::config {
namespace {

using Tree = nlohmann::ordered_json;

std::string scalar_text(const Tree& json) {
    const std::string text = json.dump(-1, ' ', false);
    return net::printable(text) == text ? text : json.dump(-1, ' ', true);
}

std::string layout(const Tree& json, const std::string& indent, bool one_line) {
    if (!json.is_structured() || json.empty()) return scalar_text(json);
    const auto is_entry = [](const Tree& child) {
        return child.is_object() || (child.is_array() && !child.empty() && child.front().is_object());
    };
    one_line = one_line || (!indent.empty() && std::none_of(json.begin(), json.end(), is_entry));
    const auto inner = indent + "  ";
    std::string text;
    for (const auto& child : json.items()) {
        if (!text.empty()) text += one_line ? ", " : ",";
        if (!one_line) text += '\n' + inner;
        if (json.is_object()) text += scalar_text(child.key()) + ": ";
        text += layout(child.value(), inner, one_line || json.is_array());
    }
    if (!one_line) text += '\n' + indent;
    return json.is_object() ? '{' + text + '}' : '[' + text + ']';
}

void set_text(Config& config, const Tree& tree) {
    config.text = std::make_shared<std::string>(tree.dump(-1, ' ', false, Tree::error_handler_t::replace));
}

}  // namespace

std::string laid_out(std::string_view json) { return layout(Tree::parse(json), "", false) + '\n'; }

void keep_in_text(const Config& running, Config& loaded, std::span<const std::string_view> keys) {
    if (keys.empty()) return;
    const Tree old = Tree::parse(*running.text);
    Tree tree = Tree::parse(*loaded.text);
    for (const std::string_view key : keys) {
        std::string path = fmt::format("/{}", key);
        std::ranges::replace(path, '.', '/');
        const Tree::json_pointer place(path);
        if (old.contains(place)) {
            tree[place] = old[place];
        } else if (tree.contains(place)) {
            tree[place.parent_pointer()].erase(place.back());
        }
    }
    set_text(loaded, tree);
}

void add_interfaces_to_text(Config& config, const std::vector<std::string>& names) {
    if (names.empty()) return;
    Tree tree = Tree::parse(*config.text);
    for (const std::string& name : names) tree["interfaces"].push_back({{"name", name}});
    set_text(config, tree);
}

}  // namespace xbabel::config
