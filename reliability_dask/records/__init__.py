"""The plain types that cross folders."""
