//! Checks a job service that several users share.

mod forgery;
mod members;
mod models;
mod quotas;
mod time_sharing;
mod users;
