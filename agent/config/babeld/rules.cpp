#include "translate.hpp"

namespace xbabel::config::babeld {
namespace {

constexpr std::uint32_t infinite_metric = 0xffff;

struct Range {
    unsigned within = 0;  // the length of the prefix that the rule names
    unsigned min = 0;
    unsigned max = 128;

    bool is_narrowed() const { return min > 0 || max < 128; }
};

class RuleReader {
public:
    RuleReader(Statement& statement, const std::string& chain) : statement_(statement), chain_(chain) {}

    std::optional<Json> read() {
        while (!statement_.at_end()) {
            const auto keyword = statement_.keyword();
            if (!read_length(keyword) && !read_selector(keyword)) read_action(keyword);
        }
        if (!family_ && (dst_.is_narrowed() || src_.is_narrowed())) rule_["family"] = "ipv6";
        if (family_ && !rule_.contains("dst") && !rule_.contains("src")) rule_["family"] = name_of(*family_);
        add_range("dst", dst_);
        add_range("src", src_);
        if (!impossible_.empty()) {
            statement_.warn(fmt::format("this rule is left out, because it never matches: {}", impossible_));
            return std::nullopt;
        }
        rule_["action"] = metric_ == infinite_metric ? "deny" : "allow";
        if (metric_ == infinite_metric) return rule_;
        if (metric_ != 0) set_action("metric", metric_, "metric", chain_ != "install");
        rule_.update(actions_);
        return rule_;
    }

private:
    bool read_length(std::string_view keyword) {
        Range& range = keyword.starts_with("src-") ? src_ : dst_;
        if (keyword.starts_with("src-")) keyword.remove_prefix(4);
        if (keyword != "eq" && keyword != "le" && keyword != "ge") return false;
        const auto length = statement_.number(0, 255);
        if (keyword != "le") range.min = std::max(range.min, length);
        if (keyword != "ge") range.max = std::min(range.max, length);
        return true;
    }

    bool read_selector(const std::string& keyword) {
        if (keyword == "ip" || keyword == "src-ip") {
            const auto prefix = statement_.prefix();
            narrow(prefix.family());
            (keyword == "ip" ? dst_ : src_).within = prefix.length();
            rule_[keyword == "ip" ? "dst" : "src"] = prefix.to_string();
        } else if (keyword == "if") {
            const auto name = statement_.word();
            if (const auto problem = problem_with_interface(name)) impossible_ = *problem;
            rule_["interface"] = literal_glob(name);
        } else if (keyword == "neigh") {
            set_selector("neighbour", statement_.address().to_string(), keyword, chain_ == "in");
        } else if (keyword == "id") {
            set_selector("router_id", babel::to_string(statement_.router_id()), keyword,
                         chain_ != "redistribute");
        } else if (keyword == "proto" || keyword == "local") {
            // babeld keeps both in one field, so the later one counts.
            rule_.erase("protocol");
            rule_.erase("local");
            const Json value = keyword == "local" ? Json(true) : Json(statement_.number(0, 255));
            if (value != 0)
                set_selector(keyword == "local" ? "local" : "protocol", value, keyword,
                             chain_ == "redistribute");
        } else {
            return false;
        }
        return true;
    }

    void read_action(const std::string& keyword) {
        if (keyword == "allow" || keyword == "deny") {
            metric_ = keyword == "deny" ? infinite_metric : 0;
        } else if (keyword == "metric") {
            metric_ = statement_.number(1, infinite_metric);
        } else if (keyword == "src-prefix") {
            const auto prefix = statement_.prefix();
            narrow(prefix.family());
            set_action("set_src", prefix.to_string(), keyword, chain_ == "redistribute");
        } else if (keyword == "table") {
            set_action("table", statement_.table(), keyword, chain_ == "install");
        } else if (keyword == "pref-src") {
            const auto address = statement_.address();
            narrow(address.family());
            set_action("preferred_source", address.to_string(), keyword, chain_ == "install");
        } else {
            statement_.reject_keyword({"ip", "eq", "le", "ge", "src-ip", "src-eq", "src-le", "src-ge",
                                       "neigh", "id", "proto", "local", "if", "allow", "deny", "metric",
                                       "src-prefix", "table", "pref-src"});
        }
    }

    void narrow(net::Family family) {
        if (family_.value_or(family) != family) statement_.fail("a rule cannot mix IPv4 and IPv6");
        family_ = family;
    }

    void set_selector(const char* key, const Json& value, std::string_view keyword, bool applies) {
        rule_[key] = value;
        if (!applies) impossible_ = fmt::format("`{}` does not apply to `{}`", keyword, chain_);
    }

    void set_action(const char* key, const Json& value, std::string_view keyword, bool applies) {
        if (!applies) return statement_.warn(fmt::format("{} has no effect in `{}`", keyword, chain_));
        actions_[key] = value;
    }

    void add_range(const std::string& key, const Range& range) {
        if (range.min > 0) rule_[key + "_min_length"] = range.min;
        if (range.max < 128) rule_[key + "_max_length"] = range.max;
        if (std::max(range.min, range.within) >
            std::min(range.max, address_bits(family_.value_or(net::Family::ipv6)))) {
            impossible_ = "no prefix has such a length";
        }
    }

    Statement& statement_;
    const std::string& chain_;
    Json rule_ = Json::object();
    Json actions_ = Json::object();
    std::optional<net::Family> family_;
    Range dst_;
    Range src_;
    std::uint32_t metric_ = 0;
    std::string impossible_;  // why the rule never matches
};

}  // namespace

std::optional<Json> translate_rule(Statement& statement, const std::string& chain) {
    return RuleReader(statement, chain).read();
}

}  // namespace xbabel::config::babeld
