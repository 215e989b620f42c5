"""An electromagnetic transient simulator of any site: incident -> circuit -> transient -> instruments."""
