//! Where failures, restarts and alarms are reported.

use std::time::Duration;

use super::policy::span_or;
use super::{Argv, Endpoint, Keys};

#[derive(Clone, Debug, PartialEq)]
pub enum Recipient {
    Command { argv: Argv, timeout: Duration },
    Webhook(Endpoint),
}

pub(super) fn recipients(keys: &Keys) -> Vec<Recipient> {
    let timeout = span_or(keys.hook_timeout, 60);
    let command = keys.on_event.clone().map(|argv| Recipient::Command { argv, timeout });
    let webhook = keys.webhook.as_ref().map(|url| Recipient::Webhook(url.endpoint(keys)));
    command.into_iter().chain(webhook).collect()
}
