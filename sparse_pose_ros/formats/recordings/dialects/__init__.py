"""What vendors' tables do not say in their headings."""
