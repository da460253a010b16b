// A result's excerpt is fetched from its page, and browsers refuse that for pages that were opened from the disk.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
