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

}  // namespace

Value::Value(Document& document, Node node, std::string key_path)
    : document_(&document), node_(std::move(node)), key_path_(std::move(key_path)) {
    // No object has this many known keys, so expect_keys() finds a wrong one among the first.
    constexpr std::size_t max_members = 256;
    if (!is(Node::Kind::object)) return;
    document.for_each_child(node_, [&](Node member) {
        members_.push_back(std::move(member));
        return members_.size() < max_members;
    });
}

Value Value::child(Node node, std::string_view step) const {
    const char* dot = is(Node::Kind::object) && !key_path_.empty() ? "." : "";
    return {*document_, std::move(node), key_path_ + dot + std::string(step.substr(0, 60))};
}

void Value::warn(std::string_view reason) const {
    document_->warn(node_.offset, fmt::format("{}: {}", key_path_, reason));
}

void Value::fail(std::string_view reason) const {
    refuse(document_->place(node_.offset) + (key_path_.empty() ? "" : ": " + key_path_), reason);
}

void Value::expect(Node::Kind kind, std::string_view wanted) const {
    if (!is(kind)) fail(fmt::format("expected {}, found {}", wanted, description_of(node_)));
}

void Value::expect_keys(std::initializer_list<std::string_view> known) const {
    expect(Node::Kind::object, "an object in { }");
    for (const Node& member : members_) {
        if (std::ranges::find(known, member.key) == known.end()) {
            child(member, member.key).fail("unknown key; " + suggestion(member.key, known));
        }
        const Node& first = *std::ranges::find(members_, member.key, &Node::key);
        if (&first != &member) {
            child(member, member.key)
                .fail("duplicate key; the first is at " + document_->place(first.offset));
        }
    }
}

std::optional<Value> Value::find(std::string_view key) const {
    const auto member = std::ranges::find(members_, key, &Node::key);
    if (member == members_.end()) return std::nullopt;
    return child(*member, key);
}

Value Value::require(std::string_view key) const {
    auto value = find(key);
    if (!value) fail(fmt::format("the key \"{}\" is missing", key));
    return *value;
}

void Value::each(std::string_view key, const std::function<void(const Value&)>& visit,
                 std::size_t most) const {
    const auto list = find(key);
    if (!list) return;
    list->expect(Node::Kind::list, "a list in [ ]");
    std::size_t index = 0;
    document_->for_each_child(list->node_, [&](Node element) {
        const Value entry = list->child(std::move(element), fmt::format("[{}]", index));
        if (++index > most) entry.fail(fmt::format("past the limit of {} entries", most));
        visit(entry);
        return true;
    });
}

bool Value::boolean() const {
    expect(Node::Kind::boolean, "true or false");
    return node_.number != 0;
}

std::string Value::text() const {
    expect(Node::Kind::string, "text in double quotes");
    const auto text = trimmed(node_.text);
    if (text.empty()) fail("must not be empty");
    if (std::ranges::any_of(text, [](unsigned char c) { return c < 0x20; }))
        fail("holds a control character");
    return std::string(text);
}

std::uint64_t Value::integer(std::uint64_t min, std::uint64_t max) const {
    const double number = node_.number;
    if (!is(Node::Kind::number) || number != std::floor(number) || number < static_cast<double>(min) ||
        number > static_cast<double>(max)) {
        fail(fmt::format("expected a whole number from {} to {}, found {}", min, max, description_of(node_)));
    }
    return static_cast<std::uint64_t>(number);
}

babel::Duration Value::seconds(double min, double max) const {
    if (!is(Node::Kind::number) || node_.number < min || node_.number > max) {
        fail(fmt::format("expected a number of seconds from {} to {}, found {}", min, max,
                         description_of(node_)));
    }
    return std::chrono::round<babel::Duration>(std::chrono::duration<double>(node_.number));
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
