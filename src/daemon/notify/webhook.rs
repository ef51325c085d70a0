//! Posts to one webhook, at its service's pace, and tries again where that can help.

use std::cell::RefCell;
use std::time::Duration;

use hyper::{Response, StatusCode};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use super::chat;
use super::notice::Notice;
use super::pace::Pace;
use super::queue::Queue;
use crate::config::{Webhook, WebhookFormat};
use crate::os::clock;
use crate::probe::{ProbeError, http};
use crate::text::count;
use crate::units::{from_seconds, show_duration};

const TIMEOUT: Duration = Duration::from_secs(10);
const MOST_TRIES: u32 = 7;
/// Teams' connectors answer 200 even when they fail, with this and the true status in the body.
const TEAMS_ERROR: &str = "Microsoft Teams endpoint returned HTTP error ";

pub struct Sender {
    webhook: Webhook,
    pace: RefCell<Pace>,
}

impl Sender {
    pub fn new(webhook: Webhook) -> Self {
        Self { pace: Pace::new(webhook.format).into(), webhook }
    }

    pub fn is_rested(&self) -> bool {
        self.pace.borrow().is_rested(clock::monotonic())
    }

    /// Delivers one message from the head of the queue, or gives it up.
    pub async fn send_next(&self, queue: &Queue) {
        self.await_turn().await;
        let Some(first) = queue.take() else { return };
        let payload = chat::payload(self.webhook.format, self.gather(&first, queue));
        let what = match queue.under_way() - 1 {
            0 => format!("the event `{}`", first.event),
            more => format!("the event `{}` and {}", first.event, count(more, "later event")),
        };
        for tries in 1.. {
            let (outcome, asked) = self.post(payload.clone()).await;
            let backoff = outcome.as_ref().err().and_then(|why| backoff(why, tries));
            self.pace.borrow_mut().note(clock::monotonic(), asked.max(backoff.unwrap_or_default()));
            let Err(why) = outcome else { return };
            let failure = format!("{}: `webhook` did not take {what}: {why}", first.id);
            if backoff.is_none() {
                return tracing::warn!("{failure}; {}", last_word(&why, tries));
            } else if tries == 1 {
                tracing::warn!("{failure}; trying again in {}", show_duration(self.wait()));
            }
            self.await_turn().await;
        }
    }

    fn wait(&self) -> Duration {
        self.pace.borrow().wait(clock::monotonic())
    }

    async fn await_turn(&self) {
        tokio::time::sleep(self.wait()).await;
    }

    /// In a chat, what has piled up shares a message. So a slow pace holds back no alarm for long.
    fn gather(&self, first: &Notice, queue: &Queue) -> String {
        let format = self.webhook.format;
        if format == WebhookFormat::Json {
            return first.json.clone();
        }
        let mut text = chat::line(format, &first.text);
        while let Some(line) = queue.peek().map(|next| chat::line(format, &next.text))
            && text.len() + line.len() < chat::LONGEST_TEXT
        {
            queue.take();
            text.extend(["\n", &line]);
        }
        text
    }

    /// With how long the service asks to be left alone.
    async fn post(&self, payload: http::Payload) -> (Result<(), ProbeError>, Duration) {
        let Webhook { endpoint, format } = &self.webhook;
        let answer = match http::post(endpoint.clone(), payload, TIMEOUT).await {
            Ok(answer) => answer,
            Err(why) => return (Err(why), Duration::ZERO),
        };
        let outcome = match status(*format, &answer) {
            status if status.is_success() => Ok(()),
            status => Err(ProbeError::Status(endpoint.url.clone(), status)),
        };
        (outcome, asked_wait(&answer, clock::now().wall).unwrap_or_default())
    }
}

fn status(format: WebhookFormat, answer: &Response<String>) -> StatusCode {
    let in_body = answer.body().split_once(TEAMS_ERROR).filter(|_| format == WebhookFormat::Teams);
    in_body.and_then(|(_, rest)| rest.get(..3)?.parse().ok()).unwrap_or(answer.status())
}

fn asked_wait(answer: &Response<String>, now: Timestamp) -> Option<Duration> {
    let header = |name| answer.headers().get(name)?.to_str().ok();
    let seconds = |name| header(name)?.parse::<f64>().ok();
    let until_date = || {
        let date = DateTimeParser::new().parse_timestamp(header("retry-after")?).ok()?;
        Some(now.duration_until(date).as_secs_f64())
    };
    // These two are Discord's.
    let in_body =
        || serde_json::from_str::<serde_json::Value>(answer.body()).ok()?["retry_after"].as_f64();
    let until_refill = || {
        seconds("x-ratelimit-reset-after").filter(|_| header("x-ratelimit-remaining") == Some("0"))
    };
    let wait = seconds("retry-after").or_else(until_date).or_else(in_body).or_else(until_refill);
    wait.filter(|wait| *wait > 0.0).map(from_seconds)
}

/// The least wait before another try, if there is to be one. After a timeout there is none, since
/// the receiver may be acting on the event.
fn backoff(why: &ProbeError, tries: u32) -> Option<Duration> {
    let may_pass = match why {
        ProbeError::Status(_, status) => {
            *status == StatusCode::TOO_MANY_REQUESTS || status.is_server_error()
        }
        why => matches!(why, ProbeError::Http(..)),
    };
    (may_pass && tries < MOST_TRIES).then(|| Duration::from_secs(1 << (tries - 1)))
}

fn last_word(why: &ProbeError, tries: u32) -> String {
    match why {
        _ if tries == MOST_TRIES => format!("giving up after {tries} tries"),
        ProbeError::Status(..) => "check `webhook` and `webhook_format`".into(),
        _ => "it is not sent again".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Url;

    #[test]
    fn only_trouble_that_may_pass_is_tried_again_and_not_for_ever() {
        let url = || Url::new("http://127.0.0.1/").unwrap();
        let waits = |why: ProbeError| -> Vec<u64> {
            (1..100).map_while(|tries| Some(backoff(&why, tries)?.as_secs())).collect()
        };
        let answered = |code| ProbeError::Status(url(), StatusCode::from_u16(code).unwrap());
        let unreachable = ProbeError::Http(url(), std::io::ErrorKind::ConnectionRefused.into());
        for why in [answered(429), answered(500), answered(503), unreachable] {
            assert_eq!(waits(why), [1, 2, 4, 8, 16, 32]);
        }
        let silent = ProbeError::Silent(String::new(), TIMEOUT);
        for why in [answered(301), answered(400), answered(404), silent] {
            assert!(waits(why).is_empty());
        }
    }

    #[test]
    fn each_way_to_ask_for_a_wait_is_understood() {
        let asked = |headers: &[(&str, &str)], body: &str| {
            let answer = headers.iter().fold(Response::builder(), |it, (k, v)| it.header(*k, *v));
            let now = "2026-03-02T10:00:00Z".parse().unwrap();
            asked_wait(&answer.body(body.into()).unwrap(), now).map(|wait| wait.as_secs_f64())
        };
        let retry_after = |value| asked(&[("Retry-After", value)], "");
        assert_eq!(retry_after("30"), Some(30.0));
        assert_eq!(retry_after("Mon, 02 Mar 2026 10:02:00 GMT"), Some(120.0));
        assert!(retry_after("1e999") > Some(3600.0));
        for useless in ["", "soon", "-1", "NaN", "Mon, 02 Mar 2026 09:00:00 GMT"] {
            assert_eq!(retry_after(useless), None, "{useless}");
        }
        assert_eq!(asked(&[], r#"{"retry_after": 2.5}"#), Some(2.5));
        let bucket = |left| [("X-RateLimit-Remaining", left), ("X-RateLimit-Reset-After", "1.5")];
        assert_eq!((asked(&bucket("0"), ""), asked(&bucket("4"), "[]")), (Some(1.5), None));
    }
}
