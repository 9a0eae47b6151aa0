//! Provides the servers and networks that tests start for themselves.

mod network;
mod redis;
mod relay;
mod s3;
mod slurm;
mod slurm_nodes;

pub(crate) use network::VirtualNetwork;
pub(crate) use redis::RedisServer;
pub(crate) use relay::TcpRelay;
pub(crate) use s3::S3Server;
pub(crate) use slurm::SlurmNode;
pub(crate) use slurm_nodes::SlurmNodes;
