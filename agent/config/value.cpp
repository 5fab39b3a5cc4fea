#include "value.hpp"

#include <cmath>

namespace xbabel::config {
namespace {

std::string description_of(const Node& node) {
    switch (node.kind) {
        case Node::Kind::null:
            return "null";
        case Node::Kind::boolean:
            return node.number != 0 ? "true" : "false";
        case Node::Kind::number:
            return fmt::format("{}", node.number);
        case Node::Kind::string:
            return "the text " + excerpt(node.text);
        case Node::Kind::list:
            return "a list";
        case Node::Kind::object:
            break;
    }
    return "an object";
}

std::string suggestion(std::string_view typed, std::span<const std::string_view> words) {
    if (const auto word = nearest(typed, words)) return fmt::format("did you mean \"{}\"?", *word);
    return fmt::format("expected one of {}", fmt::join(words, ", "));
}

}  // namespace

Value::Value(const Value& parent, const Node& node, std::string_view step)
    : document_(parent.document_), node_(&node), key_path_(parent.key_path_) {
    if (parent.is(Node::Kind::object) && !key_path_.empty()) key_path_ += '.';
    key_path_ += step.substr(0, 60);
}

void Value::fail(std::string_view reason) const {
    refuse(document_->place(node_->offset) + (key_path_.empty() ? "" : ": " + key_path_), reason);
}

void Value::expect(Node::Kind kind, std::string_view wanted) const {
    if (!is(kind)) fail(fmt::format("expected {}, found {}", wanted, description_of(*node_)));
}

void Value::expect_keys(std::initializer_list<std::string_view> known) const {
    expect(Node::Kind::object, "an object in { }");
    for (const Node& child : node_->children) {
        if (std::ranges::find(known, child.key) == known.end()) {
            Value(*this, child, child.key).fail("unknown key; " + suggestion(child.key, known));
        }
        const Node& first = *std::ranges::find(node_->children, child.key, &Node::key);
        if (&first != &child) {
            Value(*this, child, child.key)
                .fail("duplicate key; the first is at " + document_->place(first.offset));
        }
    }
}

std::optional<Value> Value::find(std::string_view key) const {
    const auto child = std::ranges::find(node_->children, key, &Node::key);
    if (child == node_->children.end()) return std::nullopt;
    return Value(*this, *child, key);
}

Value Value::require(std::string_view key) const {
    auto value = find(key);
    if (!value) fail(fmt::format("the key \"{}\" is missing", key));
    return *value;
}

void Value::each(std::string_view key, const std::function<void(const Value&)>& visit) const {
    const auto list = find(key);
    if (!list) return;
    list->expect(Node::Kind::list, "a list in [ ]");
    std::size_t index = 0;
    for (const Node& child : list->node_->children) visit(Value(*list, child, fmt::format("[{}]", index++)));
}

bool Value::boolean() const {
    expect(Node::Kind::boolean, "true or false");
    return node_->number != 0;
}

std::string Value::text() const {
    expect(Node::Kind::string, "text in double quotes");
    const auto text = trimmed(node_->text);
    if (text.empty()) fail("must not be empty");
    if (std::ranges::any_of(text, [](unsigned char c) { return c < 0x20; }))
        fail("holds a control character");
    return std::string(text);
}

std::uint64_t Value::integer(std::uint64_t min, std::uint64_t max) const {
    const double number = node_->number;
    if (!is(Node::Kind::number) || number != std::floor(number) || number < static_cast<double>(min) ||
        number > static_cast<double>(max)) {
        fail(
            fmt::format("expected a whole number from {} to {}, found {}", min, max, description_of(*node_)));
    }
    return static_cast<std::uint64_t>(number);
}

babel::Duration Value::seconds(double min, double max) const {
    if (!is(Node::Kind::number) || node_->number < min || node_->number > max) {
        fail(fmt::format("expected a number of seconds from {} to {}, found {}", min, max,
                         description_of(*node_)));
    }
    return std::chrono::round<babel::Duration>(std::chrono::duration<double>(node_->number));
}

net::Address Value::address() const {
    const auto address = net::Address::parse(text());
    if (!address) fail(excerpt(text()) + " is not an IPv6 or IPv4 address");
    return *address;
}

net::Prefix Value::prefix() const {
    const auto prefix = net::Prefix::parse(text());
    if (!prefix) fail(excerpt(text()) + " is not a prefix such as 2001:db8::/32 or 192.0.2.0/24");
    return *prefix;
}

babel::RouterId Value::router_id() const {
    const auto id = babel::parse_router_id(text());
    if (!id) fail(excerpt(text()) + " is not a router-id such as 02:00:00:00:00:00:00:01 (not all 00 or ff)");
    return *id;
}

std::filesystem::path Value::path() const { return document_->file().parent_path() / text(); }

std::string Value::interface_name() const {
    auto name = text();
    if (const auto problem = problem_with_interface(name)) fail(*problem);
    return name;
}

std::size_t Value::index_in(std::span<const std::string_view> words) const {
    expect(Node::Kind::string, fmt::format("one of \"{}\"", fmt::join(words, "\", \"")));
    const auto word = std::ranges::find(words, text());
    if (word == words.end())
        fail(fmt::format("unknown value {}; {}", excerpt(text()), suggestion(text(), words)));
    return static_cast<std::size_t>(word - words.begin());
}

void Value::read(std::string_view key, bool& field) const {
    if (const auto value = find(key)) field = value->boolean();
}

void Value::read(std::string_view key, babel::Duration& field, double min, double max) const {
    if (const auto value = find(key)) field = value->seconds(min, max);
}

}  // namespace xbabel::config
